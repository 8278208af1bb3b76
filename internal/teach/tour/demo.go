package tour

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"authlab/internal/client/mcpclient"
	"authlab/internal/dbrow"
	"authlab/internal/text/termtext"
)

// Demo narrates every step against a new stack, and stops with an error at the first that fails.
func Demo(ctx context.Context, lab Lab, w io.Writer) error {
	narrator := newNarrator(w)
	var state mcpclient.State
	var alicesGifts []dbrow.Gift
	for _, step := range steps {
		result := step.takeAs(ctx, lab, state, "alice")
		if want := "Found 3 gifts."; step.Name == "call" && result.OK && result.Said != want {
			result.OK, result.Said = false, fmt.Sprintf("expected %q, got %q", want, result.Said)
		}
		if err := narrator.tell(step, result); err != nil {
			return err
		}
		state, alicesGifts = result.State, result.Gifts
	}
	last := isolation(alicesGifts)
	if err := narrator.tell(last, last.takeAs(ctx, lab, state, "bob")); err != nil {
		return err
	}
	return narrator.finish(`run "authlab" and open the console, or try "authlab demo --mistake 1".`)
}

// takeAs takes a step with a demo user at the browser.
func (s Step) takeAs(ctx context.Context, lab Lab, state mcpclient.State, user string) Result {
	result := s.Take(ctx, lab, Input{State: state})
	if result.Visit == "" {
		return result
	}
	browser := lab.client(result.State)
	callback, err := browser.Browse(ctx, result.Visit, mcpclient.Login{User: user, Password: user})
	if err != nil {
		return Result{Said: err.Error(), Exchanges: browser.Exchanges}
	}
	result = s.Take(ctx, lab, Input{State: result.State, Callback: callback})
	result.Exchanges = append(browser.Exchanges, result.Exchanges...)
	return result
}

func isolation(alicesGifts []dbrow.Gift) Step {
	return Step{
		Title: "Sign in as bob",
		Why:   "Tools take the user from the verified token and from nowhere else, so bob cannot reach alice's gifts, even by ID.",
		visit: (*Run).visitForStepUp,
		run: func(r *Run, ctx context.Context) error {
			if err := r.redeemCallback(ctx); err != nil {
				return err
			}
			if err := r.listGifts(ctx, r.AccessToken); err != nil {
				return err
			}
			if slices.ContainsFunc(r.result.Gifts, func(gift dbrow.Gift) bool { return slices.Contains(alicesGifts, gift) }) {
				return errors.New("bob's list has one of alice's gifts")
			}
			result, _ := r.callTool(ctx, r.AccessToken, "delete_gift", fmt.Sprintf(`{"id":%d}`, alicesGifts[0].ID))
			if !result.IsError {
				return errors.New("bob was not told that alice's gift does not exist")
			}
			r.say("%s None is alice's, and deleting one of hers gives: %s.", r.result.Said, result.Text())
			return nil
		},
	}
}

type narrator struct {
	w      io.Writer
	colors termtext.Palette
	width  termtext.Width
	count  int
}

func newNarrator(w io.Writer) *narrator {
	return &narrator{w: w, colors: termtext.PaletteFor(w), width: termtext.WidthOf(w)}
}

func (n *narrator) finish(next string) error {
	_, err := fmt.Fprintf(n.w, "%s\n%s\n", n.colors.Good(fmt.Sprintf("All %d steps went as they should.", n.count)), n.width.Wrap("", "Next: "+next))
	return err
}

func (n *narrator) tell(step Step, result Result) error {
	const indent = "    "
	n.count++
	text := n.colors.Bold(fmt.Sprintf("%2d. %s", n.count, step.Title)) + "\n" + n.colors.Dim(n.width.Wrap(indent, step.Why)) + "\n"
	for _, exchange := range result.Exchanges {
		text += indent + termtext.Line(exchange.Brief()) + "\n"
	}
	if result.Token != nil {
		if claims, err := json.MarshalIndent(result.Token, indent+"  ", "  "); err == nil {
			text += indent + "  " + termtext.JSON(claims) + "\n"
		}
	}
	width := 0
	for _, value := range result.Values {
		width = max(width, len(value.Name))
	}
	for _, value := range result.Values {
		text += n.value(indent+"  ", value.Name, width, value.Value) + "\n"
	}
	for _, gift := range result.Gifts {
		text += indent + "  - " + termtext.Line(gift.Title+", for "+gift.Recipient) + "\n"
	}
	if !result.OK {
		_, _ = fmt.Fprintln(n.w, text)
		return fmt.Errorf("step %d, %q, went otherwise: %s", n.count, step.Title, result.Said)
	}
	_, err := fmt.Fprintf(n.w, "%s%s\n\n", text, n.colors.Good(n.width.Wrap(indent, result.Said)))
	return err
}

// value puts a value beside its name, in a column after the longest name, or below it if a word would not fit there.
func (n *narrator) value(indent, name string, longestName int, value string) string {
	label := fmt.Sprintf("%s%-*s ", indent, longestName+1, name+":")
	if slices.ContainsFunc(strings.Fields(value), func(word string) bool { return !n.width.Fits(label + word) }) {
		return n.width.Wrap(indent, name+":") + "\n" + n.width.Wrap(indent+"  ", value)
	}
	return n.width.Hang(label, value)
}

package traffic

import (
	"net/url"
	"strings"

	"golang.org/x/net/html"
)

// ReadForm returns where a page's first form posts, and what it sends when its first button is pressed.
func ReadForm(page string) (action string, fields url.Values) {
	fields = url.Values{}
	pressed := false
	for tokens := html.NewTokenizer(strings.NewReader(page)); tokens.Next() != html.ErrorToken; {
		tag, attributes := tokens.Token(), url.Values{}
		for _, attribute := range tag.Attr {
			attributes.Set(attribute.Key, attribute.Val)
		}
		switch name := attributes.Get("name"); {
		case tag.Type == html.EndTagToken && tag.Data == "form":
			return action, fields
		case tag.Type != html.StartTagToken:
		case tag.Data == "form":
			action = attributes.Get("action")
		case tag.Data == "input" && (attributes.Get("type") != "checkbox" || attributes.Has("checked")):
			fields.Add(name, attributes.Get("value"))
		case tag.Data == "button" && !pressed:
			if pressed = true; name != "" {
				fields.Add(name, attributes.Get("value"))
			}
		}
	}
	return action, fields
}

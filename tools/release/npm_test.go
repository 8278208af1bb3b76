package main

import "testing"

func TestPackagesHaveNodesNamesAndAVersionThatNPMTakes(t *testing.T) {
	for _, c := range [][3]string{
		{"v1.2.3", "linux/amd64", "authlab-linux-x64 1.2.3"},
		{"v1.2.3-4-gabc1234-dirty", "darwin/arm64", "authlab-darwin-arm64 1.2.3-4-gabc1234-dirty"},
		{"1.0.0-rc.1+build", "windows/amd64", "authlab-win32-x64 1.0.0-rc.1"},
		{"0123456", "windows/arm64", "authlab-win32-arm64 0.0.0-dev-0123456"},
		{"v1.02_x", "linux/arm64", "authlab-linux-arm64 0.0.0-dev-v1-02-x"},
	} {
		if p := packageFor(c[0], c[1]); p.Name+" "+p.Version != c[2] {
			t.Errorf("got %s %s, want %s", p.Name, p.Version, c[2])
		}
	}
}

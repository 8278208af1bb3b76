package web

// Operations lists each route as "METHOD path".
func Operations() []string {
	var all []string
	for path, methods := range new(api).routes() {
		for method := range methods {
			all = append(all, method+" "+path)
		}
	}
	return all
}

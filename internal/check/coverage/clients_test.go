package coverage

var clients []requirement

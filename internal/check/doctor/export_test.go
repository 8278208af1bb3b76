package doctor

var CheckAddress = checkAddress

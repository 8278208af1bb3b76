package coverage

var servers, issuers []requirement

package limit

// WatchMemory is how many endpoints, documents, clients, authorizations and grants authlab watch remembers, of each.
const WatchMemory = 128

package limit

// What a server can make doctor read and keep.
const (
	DoctorToolPages = 200
	DoctorToolBytes = 16 << 20
	DoctorRedirects = 10
)

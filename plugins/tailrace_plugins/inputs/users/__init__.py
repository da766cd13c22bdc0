"""Models of how the users of a storage terminal fill it (Mohseni Taheri, chapter 3)."""

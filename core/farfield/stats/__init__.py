"""Statistical tests and fits that know nothing of brains."""

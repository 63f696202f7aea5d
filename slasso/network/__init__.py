"""Networks from recordings."""

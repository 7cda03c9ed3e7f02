"""The built-in solver of sparse QPs."""

"""Derivatives that the user did not give."""

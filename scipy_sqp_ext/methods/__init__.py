"""The methods: one file for each paper, and the recommended blend."""

"""The user's functions as one scaled problem, with caching, counting and differences."""

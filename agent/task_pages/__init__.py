"""Task pages: a requester's template and items, as a worker sees them."""

"""What a requester reads: plans, status and exported answers."""

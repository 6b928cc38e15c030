"""What a running daemon tells the outside: health, metrics and webhooks."""

"""What a requester can do to a campaign: submit, edit, pause, stop, review, resolve and replay."""

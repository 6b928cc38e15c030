"""Amazon Mechanical Turk's requester API, through boto3."""

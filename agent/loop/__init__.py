"""The control loop: observe, record, look up the offer, record the intent, then withdraw, post and pay."""

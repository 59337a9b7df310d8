"""From the posteriors of many specimens, or of many parts of one, to what differs between them."""

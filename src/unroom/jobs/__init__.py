"""Work from files to files: one separation, or a batch of them."""

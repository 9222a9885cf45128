"""Solutions: querying, storing and plotting them."""

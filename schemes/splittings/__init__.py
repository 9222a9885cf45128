"""Ways to group terms into parts."""

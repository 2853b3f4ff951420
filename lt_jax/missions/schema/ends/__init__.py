"""`[initial]` and `[target]`, for each kind of mission that has them."""

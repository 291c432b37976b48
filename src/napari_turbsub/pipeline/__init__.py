"""`restore`: the stages in order, and every decision between them."""

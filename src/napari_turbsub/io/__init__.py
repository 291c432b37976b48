"""Reading recordings and saving results, with one module for each format."""

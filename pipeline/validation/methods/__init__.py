"""The methods of prediction. Each declares itself in a module here, and `table` lists them."""

"""Tables, their ranked variables, and sets of pairs."""

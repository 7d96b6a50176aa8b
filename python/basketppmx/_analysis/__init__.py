"""This part analyzes one trial: its model, posterior, confirmed claims and decision."""

"""What sets times, responses and measures apart, behind one protocol."""

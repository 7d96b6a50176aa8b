"""What a trial will do (`Design`) and what may be true (`Scenario`), and their file."""

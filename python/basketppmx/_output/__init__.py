"""How results leave the program: as text, as JSON, as tables, and as files that are whole."""

"""Claims come from tests of groups on their own patients, with the error held over them all."""

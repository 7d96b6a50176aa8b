"""What a trial can claim: tests of groups on their own patients, with the error held over all."""

"""All that sets times, responses and measures apart stands here, behind one protocol."""

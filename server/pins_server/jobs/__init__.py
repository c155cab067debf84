"""Jobs: from a request, through the queue, to a supervised child."""

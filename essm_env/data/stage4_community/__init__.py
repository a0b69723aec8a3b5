"""From series to a community: the scenario file, and the slots that it describes."""

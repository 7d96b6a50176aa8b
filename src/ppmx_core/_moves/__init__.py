"""Move patients among clusters. Most moves are compiled once for each instruction set."""

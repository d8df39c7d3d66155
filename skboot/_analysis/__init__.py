"""One fit from start to end. `stages.analyse` is the place to start reading."""

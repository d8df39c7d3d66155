"""Tables and plots. They read results, and compute no statistics."""

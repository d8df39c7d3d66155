"""What schemes and their readers agree on: plans, batches, stacks, seeds and chunks."""

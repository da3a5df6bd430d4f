"""Between seizures: spikes, and periodic and rhythmic patterns."""

"""From channel labels to the sensor space: reference, good sensors, rank and whitening."""

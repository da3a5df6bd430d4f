from rtesi.tracking.scene import Tracker
class SpikeTracker(Tracker):
    def update(self):
        yield from ()

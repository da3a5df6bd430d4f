from rtesi.tracking.scene import Tracker
class SpreadTracker(Tracker):
    def update(self):
        yield from ()

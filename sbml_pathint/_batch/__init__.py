"""Running many tasks: pools of workers, and the journal from which a run resumes."""

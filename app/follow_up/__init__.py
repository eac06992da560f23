"""The window in which a patient's lesions are followed over visits."""

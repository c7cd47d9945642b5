"""The service around the controller: its loop, its timetable and its search process."""

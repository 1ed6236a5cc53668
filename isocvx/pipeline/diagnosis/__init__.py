"""Why a problem has no optimum: a conflict, its least repair, or a ray."""

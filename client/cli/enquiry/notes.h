/* What there is to say of the sites in an answer to TOPIC_STATUS, beyond their figures. */
#ifndef ENQUIRY_NOTES_H
#define ENQUIRY_NOTES_H

#include "base/error.h"
#include "base/text.h"
#include "inspect/records.h"

/* Never NULL. */
const Inspect__Status *status_of_asked(const Inspect__Answer *answer);

/* The site's part in a move of keys, or NULL. */
const char *report_movement(const Inspect__Report *report, const Inspect__Status *asked);

/* Whether the site is as a rollout needs it. A site that has left the view is. */
bool report_is_ready(const Inspect__Answer *answer, const Inspect__Report *report,
                     struct error *why);

/* Adds a line for each thing that is amiss, and one for the certificate that expires first. */
void notes_write(const Inspect__Answer *answer, struct text *notes);

#endif

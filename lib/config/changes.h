/* What a running site cannot take from a cluster file that has been edited. */
#ifndef CONFIG_CHANGES_H
#define CONFIG_CHANGES_H

#include "base/text.h"
#include "config/config.h"

/*
 * Adds the keys that differ for `site`, which both must have, with commas between them. It leaves
 * out the limits and the paths of certificates, which a reload takes.
 */
void config_list_changes(const struct config *running, const struct config *fresh, const char *site,
                         struct text *keys);

#endif

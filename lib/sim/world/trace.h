/* One readable line for each event. Call these only if config.trace is set. */
#ifndef SIM_WORLD_TRACE_H
#define SIM_WORLD_TRACE_H

#include "sim/world/command.h"
#include "sim/world/world.h"

/* Evaluates its arguments only if there is a trace. */
#define TRACE(sim, ...) ((sim)->config.trace ? trace_line(sim, __VA_ARGS__) : (void)0)

/* `process` may be NULL. */
void trace_line(struct sim *sim, const struct process *process, const char *format, ...)
    PRINTF_LIKE(3, 4);
void trace_command(struct sim_client *client, const struct command_line *command);
void trace_request(struct node *node, const struct sim_client *client,
                   const struct request *request);
void trace_reply(struct sim_client *client, const struct reply *reply);
void trace_message(struct node *node, site_id from, const struct message *message);
void trace_view(struct node *writer, const struct view *view);

#endif

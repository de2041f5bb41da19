#include "sim/crowds/cast.h"

#include "sim/world/node.h"

static void on_cue(struct timer *timer, void *sim)
{
    (void)sim;
    struct actor *actor = CONTAINER_OF(timer, struct actor, cue);
    struct sim_client *client = actor->client;
    struct line *line = actor->next_line;
    if (client->is_waiting || actor->has_left)
        return;
    if (client->operation.kind == REQUEST_COMMIT || client->operation.kind == REQUEST_ROLLBACK) {
        actor->has_left = true;
        actor->cast->left++;
    } else if (sim_outcome(client) != STATUS_OK || (!line && actor->act == ACT_LEAVE)) {
        client_end_txn(client);
    } else if (line && line->act <= actor->act) {
        actor->next_line = line->next;
        actor->cast->lines_spoken++;
        client_submit(client, &line->command);
    }
}

void cast_init(struct cast *cast, struct sim *sim, size_t count)
{
    *cast = (struct cast){.sim = sim, .count = count};
    cast->actors = pool_alloc(&sim->pool, count * sizeof *cast->actors);
    for (size_t i = 0; i < count; i++)
        cast->actors[i] = (struct actor){.cue.fire = on_cue, .cast = cast};
}

struct line *actor_add_line(struct actor *actor, enum act act, enum lock_mode mode)
{
    struct line *line = pool_alloc(&actor->cast->sim->pool, sizeof *line);
    INVARIANT(!actor->last_line || actor->last_line->act <= act);
    line->act = act;
    line->command = (struct command_line){.kind = REQUEST_LOCK, .mode = mode, .timeout_us = -1};
    *(actor->last_line ? &actor->last_line->next : &actor->next_line) = line;
    actor->last_line = line;
    return line;
}

void line_add_key(struct cast *cast, struct line *line, const char *name, size_t number)
{
    struct sim *sim = cast->sim;
    struct command_line *command = &line->command;
    char text[64];
    bool is_placed = !cast->scatters || strcmp(name, "hot") == 0;
    if (is_placed)
        snprintf(text, sizeof text, "s%d/%s%zu", BUSY_SITE + 1, name, number);
    else
        snprintf(text, sizeof text, "%s%zu", name, number);
    command->keys = line->keys = pool_make_room(&sim->pool, line->keys, sizeof *line->keys,
                                                command->key_count, &line->key_capacity);
    line->keys[command->key_count++] = keys_get(sim, bytes_of(text))->name;
    cast->claims++;
}

static void put_first(struct actor *actor, struct command_line command)
{
    struct line *line = pool_alloc(&actor->cast->sim->pool, sizeof *line);
    *line = (struct line){.next = actor->next_line, .act = ACT_HOLD, .command = command};
    actor->next_line = line;
}

void actor_enter(struct actor *actor, site_id home, int32_t priority)
{
    struct sim *sim = actor->cast->sim;
    for (struct line *line = actor->next_line; line && sim->config.strategy->orders_grants;
         line = line->next) {
        struct command_line declaration = line->command;
        declaration.kind = REQUEST_DECLARE;
        put_first(actor, declaration);
    }
    put_first(actor, (struct command_line){
                         .kind = REQUEST_BEGIN, .has_priority = true, .priority = priority});
    char name[24];
    snprintf(name, sizeof name, "c%zu", (size_t)(actor - actor->cast->actors));
    actor->client = sim_add_client(sim, name, home);
}

void actor_call(struct actor *actor, enum act act)
{
    actor->act = act;
    actor->client->on_answer = &actor->cue;
    world_set_timer(actor->cast->sim, &actor->cue, 0);
}

#include "cluster/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define FILE_READ_MAX ((size_t)4 << 20)

/* A failure shows when the folder is opened. */
static bool make_folders(char *path)
{
    for (char *slash = path; *slash && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(path, 0777);
        *slash = '/';
    }
    return mkdir(path, 0700) == 0 || errno == EEXIST;
}

/* Anyone can make a name in /tmp before we do. */
static bool is_private(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 && S_ISDIR(status.st_mode) && status.st_uid == geteuid() &&
           !(status.st_mode & (S_IWGRP | S_IWOTH));
}

bool folder_open(struct folder *folder, const char *given, bool create, struct error *error)
{
    char wanted[PATH_MAX], real[PATH_MAX];
    const char *temporary = getenv("TMPDIR");
    if (given)
        snprintf(wanted, sizeof wanted, "%s", given);
    else
        snprintf(wanted, sizeof wanted, "%s/unknot-%u",
                 temporary && *temporary ? temporary : "/tmp", geteuid());
    snprintf(folder->path, sizeof folder->path, "%s", wanted);
    folder->fd = -1;

    if (create && !make_folders(wanted))
        return error_set(error, "cannot make the folder %s: %s", wanted, strerror(errno));
    if (!realpath(wanted, real))
        return (!create && errno == ENOENT) || error_set(error, "%s: %s", wanted, strerror(errno));
    if (!given && !is_private(wanted))
        return error_set(error, "%s is not a folder of this user's alone; give --dir", wanted);
    if (snprintf(folder->path, sizeof folder->path, "%s", real) >= (int)sizeof folder->path)
        return error_set(error, "the folder's path is too long");
    folder->fd = open(real, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder->fd < 0 || flock(folder->fd, LOCK_EX) != 0)
        return error_set(error, "%s: %s", real, strerror(errno));
    return true;
}

void folder_close(struct folder *folder)
{
    if (folder->fd >= 0)
        close(folder->fd);
}

struct path folder_path(const struct folder *folder, const char *name, const char *suffix)
{
    struct path path;
    snprintf(path.text, sizeof path.text, "%s/%s%s", folder->path, name, suffix);
    return path;
}

bool file_read(const char *path, int64_t offset, struct text *contents)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return false;
    char block[4096];
    ssize_t size;
    for (size_t done = 0; done < FILE_READ_MAX; done += size) {
        size = pread(fd, block, sizeof block, offset + (int64_t)done);
        if (size <= 0)
            break;
        text_add(contents, (struct bytes){block, size});
    }
    close(fd);
    return true;
}

bool file_replace(const char *path, const char *contents, struct error *error)
{
    struct path temporary;
    snprintf(temporary.text, sizeof temporary.text, "%s.new", path);
    FILE *file = fopen(temporary.text, "we");
    bool written = file && fputs(contents, file) >= 0;
    if (file && fclose(file) == 0 && written && rename(temporary.text, path) == 0)
        return true;
    error_set(error, "cannot write %s: %s", path, strerror(errno));
    unlink(temporary.text);
    return false;
}

package cli

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

// fileDownload is a stored file of a task, with the path that it gets inside the destination folder.
type fileDownload struct {
	task, file, target string
	// read writes the file's content as a tar archive.
	read func(io.Writer) error
}

func (a *app) cpCommand() *cobra.Command {
	var only, subPath string
	cmd := &cobra.Command{
		Use:   "cp NAME TASK [FOLDER]",
		Short: "Fetch the files that a task, or each item of a fan-out, has produced",
		Long: `Fetch the files that a task, or each item of a fan-out, has produced.

Each goes into FOLDER, by default the current one, under its name in produces. Nothing is overwritten.
It reads the store through a pod, so it takes the rights to create pods and to exec in them.
Once the Workflow is deleted, it fetches the files that have keep: true.`,
		Example:           a.formatExamples("cp video join out", "cp video split --file parts --sub-path 003.mp4"),
		Args:              cobra.MatchAll(requireArgs("a Workflow's name and a task's", 3), cobra.MinimumNArgs(2)),
		ValidArgsFunction: a.completeWorkflowOrTaskName,
		RunE: func(cmd *cobra.Command, args []string) error {
			c, wf, err := a.connectAndGetWorkflow(cmd.Context(), args[0])
			folder := append(args, ".")[2]
			if err != nil {
				stored, err := c.getRecordIfWorkflowIsGone(cmd.Context(), args[0], err)
				if err != nil {
					return err
				}
				if subPath != "" {
					return usageErrorf("a kept folder is one archive, so --sub-path cannot pick from it; fetch it whole")
				}
				return downloadFilesOfDeletedRun(cmd.Context(), a, c, stored, args[1], only, folder)
			}
			reader := a.storeReader(c, wf)
			defer reader.Close(cmd.Context())
			downloads, err := listTaskFileDownloads(wf, args[1], only, func(task *v1alpha1.TaskStatus, file *v1alpha1.FileStatus, w io.Writer) error {
				read := runner.ReadFileInstructions{UploadRef: taskstatus.FileRef(task, file), SubPath: strings.Trim(path.Clean("/"+subPath), "/")}
				return reader.Read(cmd.Context(), read, file.Store, w)
			})
			if err != nil {
				return err
			}
			return a.copyFiles(downloads, folder)
		},
	}
	cmd.Flags().StringVar(&only, "file", "", "only the file with this `name` in produces")
	cmd.Flags().StringVar(&subPath, "sub-path", "", "only this `path` in a folder")
	return cmd
}

func listTaskFileDownloads(wf *v1alpha1.Workflow, taskName, onlyFileName string, read func(*v1alpha1.TaskStatus, *v1alpha1.FileStatus, io.Writer) error) (downloads []fileDownload, _ error) {
	if !slices.Contains(taskNames(wf), taskName) {
		return nil, fmt.Errorf("%s has no task %q%s", wf.Name, taskName, text.DidYouMean(taskName, slices.Values(taskNames(wf))))
	}
	var names []string
	selected := report.Run{Workflow: wf}.TaskMatcher(taskName)
	for i := range wf.Status.Tasks {
		task := &wf.Status.Tasks[i]
		if !selected(task.Name) || task.Files == nil {
			continue
		}
		folder := ""
		if task.Name != taskName {
			folder = dag.FileNameForItem(task.Name[len(taskName+"."):])
		}
		for _, file := range *task.Files {
			if names = append(names, file.Name); onlyFileName == "" || file.Name == onlyFileName {
				downloads = append(downloads, fileDownload{task.Name, file.Name, path.Join(folder, file.Name), func(w io.Writer) error { return read(task, &file, w) }})
			}
		}
	}
	switch {
	case len(names) == 0:
		return nil, fmt.Errorf("%s has stored no files; a task does that when it succeeds, if it has produces", taskName)
	case len(downloads) == 0:
		return nil, fmt.Errorf("%s has no file %q%s", taskName, onlyFileName, text.DidYouMean(onlyFileName, slices.Values(names)))
	}
	return downloads, nil
}

func (a *app) copyFiles(downloads []fileDownload, folder string) error {
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return err
	}
	root, err := os.OpenRoot(folder)
	if err != nil {
		return err
	}
	defer root.Close()
	for _, d := range downloads {
		if _, err := root.Lstat(d.target); !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s is in the way; remove it, or give another folder", filepath.Join(folder, d.target))
		}
	}
	for _, d := range downloads {
		archive, writer := io.Pipe()
		go func() { writer.CloseWithError(d.read(writer)) }()
		err := extractArchive(archive, root, d.target)
		if _ = archive.Close(); err != nil {
			return errors.Join(fmt.Errorf("the file %s of %s: %w", d.file, d.task, err), root.RemoveAll(d.target))
		}
		fmt.Fprintln(a.stdout, text.ReplaceUnprintable(filepath.Join(folder, d.target)))
	}
	return nil
}

// extractArchive unpacks a tar archive to target. Symbolic links are created last, so that no file is written through a link.
func extractArchive(r io.Reader, root *os.Root, target string) error {
	var last []*tar.Header
	err := root.MkdirAll(path.Dir(target), 0o777)
	for archive := tar.NewReader(r); err == nil; {
		var header *tar.Header
		if header, err = archive.Next(); err != nil {
			break
		}
		if !filepath.IsLocal(header.Name) {
			return fmt.Errorf("%q leads out of its folder", header.Name)
		}
		header.Name = path.Join(target, header.Name)
		switch header.Typeflag {
		case tar.TypeReg:
			err = extractFile(archive, root, header)
		case tar.TypeDir:
			err, last = root.Mkdir(header.Name, 0o700), append(last, header)
		case tar.TypeSymlink:
			last = append(last, header)
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	// The stream is read to its end, because an archive that is cut between two entries looks complete.
	if _, err := io.Copy(io.Discard, r); err != nil {
		return err
	}
	for _, header := range slices.Backward(last) {
		if header.Typeflag == tar.TypeSymlink {
			err = root.Symlink(header.Linkname, header.Name)
		} else {
			err = root.Chmod(header.Name, header.FileInfo().Mode().Perm())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func extractFile(content io.Reader, root *os.Root, header *tar.Header) error {
	f, err := root.OpenFile(header.Name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, content)
	return errors.Join(err, f.Chmod(header.FileInfo().Mode().Perm()), f.Close(), root.Chtimes(header.Name, header.ModTime, header.ModTime))
}

import java.io.IOException;
import java.io.OutputStream;
import java.net.URI;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.TimeUnit;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.conf.Configured;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.io.LongWritable;
import org.apache.hadoop.io.NullWritable;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.mapreduce.Job;
import org.apache.hadoop.mapreduce.MRJobConfig;
import org.apache.hadoop.mapreduce.Mapper;
import org.apache.hadoop.mapreduce.lib.input.NLineInputFormat;
import org.apache.hadoop.mapreduce.lib.output.NullOutputFormat;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;

/** Runs {@code holdfast protect --shard I/N} once in each map task. Exit codes are holdfast's own. */
public class ProtectJob extends Configured implements Tool {
  private static final String USAGE = "usage: ProtectJob BINARY HOME SHARDS PATH... [flags of holdfast protect]";
  private static final String ARGUMENT = "holdfast.argument.";
  private static final int MAX_SHARDS = 1024;
  private static final int DAMAGED = 1;
  private static final int BAD_USAGE = 2;
  private static final int INCOMPLETE = 3;

  /** What a worker needs of the owner's home. The CA's key stays behind. */
  private static final List<String> HOME_FILES =
      Arrays.asList("holdfast.yaml", "owner.key", "owner.pub", "ca.crt", "tls.crt", "tls.key", "chain", "heads.json");

  /** How the shards ended. */
  public enum Shards { PROTECTED, DAMAGED, INCOMPLETE, REFUSED }

  /** Takes a line of the form I/N. */
  public static class Shard extends Mapper<LongWritable, Text, NullWritable, NullWritable> {
    @Override
    protected void map(LongWritable offset, Text shard, Context context) throws IOException, InterruptedException {
      Configuration conf = context.getConfiguration();
      Process holdfast = command(conf, shard.toString()).start();
      try {
        while (!holdfast.waitFor(10, TimeUnit.SECONDS)) {
          context.progress();
        }
      } finally {
        holdfast.destroy();
      }
      int code = holdfast.exitValue();
      boolean lastTry = context.getTaskAttemptID().getId() + 1 >= conf.getInt(MRJobConfig.MAP_MAX_ATTEMPTS, 4);
      if (code > INCOMPLETE || code == INCOMPLETE && !lastTry) {
        throw new IOException("holdfast exits " + code + " for shard " + shard + "; the task's stderr says why");
      }
      Shards[] byCode = {Shards.PROTECTED, Shards.DAMAGED, Shards.REFUSED, Shards.INCOMPLETE};
      context.getCounter(byCode[code]).increment(1);
    }

    /** Makes a private home in the task's folder, which YARN deletes with the task. */
    private static ProcessBuilder command(Configuration conf, String shard) throws IOException {
      java.nio.file.Path home = Files.createDirectory(
          Paths.get("holdfast-home"), PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
      for (String name : HOME_FILES) {
        if (Files.exists(Paths.get(name))) {
          Files.copy(Paths.get(name), home.resolve(name));
        }
      }
      try (OutputStream site = Files.newOutputStream(home.resolve("core-site.xml"))) {
        conf.writeXml(site);
      }
      List<String> command = new ArrayList<>(Arrays.asList("./holdfast", "protect", "--shard", shard,
          "--home", home.toString(), "--hadoop-conf", home.toString(),
          "--hadoop-user", UserGroupInformation.getCurrentUser().getShortUserName()));
      for (int i = 0; conf.getRaw(ARGUMENT + i) != null; i++) {
        command.add(conf.getRaw(ARGUMENT + i));
      }
      return new ProcessBuilder(command).inheritIO();
    }
  }

  @Override
  public int run(String[] args) throws Exception {
    int shards = args.length > 3 && args[2].matches("[0-9]{1,4}") ? Integer.parseInt(args[2]) : 0;
    if (shards < 1 || shards > MAX_SHARDS) {
      System.err.println(USAGE + "\nSHARDS is from 1 to " + MAX_SHARDS + ".");
      return BAD_USAGE;
    }
    if (!Files.isExecutable(Paths.get(args[0])) || !Files.isReadable(Paths.get(args[1], "owner.key"))) {
      System.err.println(USAGE + "\nBINARY must be holdfast, and HOME the owner's home.");
      return BAD_USAGE;
    }
    FileSystem fs = FileSystem.get(getConf());
    // Under a folder that others cannot enter, YARN treats the files as this user's private ones.
    Path staged = new Path(fs.getHomeDirectory(), ".holdfast-job-" + UUID.randomUUID());
    FileSystem.mkdirs(fs, staged, new FsPermission("700"));
    try {
      Job job = job(fs, staged, args, shards);
      if (!job.waitForCompletion(true)) {
        return INCOMPLETE;
      }
      return count(job, Shards.DAMAGED) > 0 ? DAMAGED
          : count(job, Shards.REFUSED) > 0 ? BAD_USAGE
          : count(job, Shards.PROTECTED) < shards ? INCOMPLETE : 0;
    } finally {
      fs.delete(staged, true);
    }
  }

  private static long count(Job job, Shards ending) throws IOException {
    return job.getCounters().findCounter(ending).getValue();
  }

  private Job job(FileSystem fs, Path staged, String[] args, int shards) throws IOException {
    Job job = Job.getInstance(getConf(), "holdfast protect");
    job.setJarByClass(ProtectJob.class);
    job.setMapperClass(Shard.class);
    job.setNumReduceTasks(0);
    job.setInputFormatClass(NLineInputFormat.class);
    job.setOutputFormatClass(NullOutputFormat.class);
    job.setMapSpeculativeExecution(false); // a second attempt would only tag the same files again
    for (int i = 3; i < args.length; i++) {
      job.getConfiguration().set(ARGUMENT + (i - 3), args[i]);
    }
    ship(job, fs, Paths.get(args[0]), new Path(staged, "holdfast"));
    for (String name : HOME_FILES) {
      if (Files.exists(Paths.get(args[1], name))) {
        ship(job, fs, Paths.get(args[1], name), new Path(staged, name));
      }
    }
    Path list = new Path(staged, "shards");
    try (OutputStream out = fs.create(list)) {
      for (int i = 1; i <= shards; i++) {
        out.write((i + "/" + shards + "\n").getBytes(StandardCharsets.US_ASCII));
      }
    }
    NLineInputFormat.addInputPath(job, list);
    return job;
  }

  private static void ship(Job job, FileSystem fs, java.nio.file.Path local, Path remote) throws IOException {
    try (OutputStream out = FileSystem.create(fs, remote, new FsPermission("700"))) {
      Files.copy(local, out);
    }
    URI uri = fs.makeQualified(remote).toUri();
    job.addCacheFile(uri);
  }

  public static void main(String[] args) throws Exception {
    System.exit(ToolRunner.run(new ProtectJob(), args));
  }
}
